<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" distrib:required="true">
  <model name="doses" substanceUnits="item" extentUnits="item">
    <annotation>
      <mlssa xmlns="urn:mlssa:model:1">
        <settings name="doses" systemSize="1.0" reason="The model is written in molecule counts." negativeRates="error" container="container"/>
        <signedBoundary/>
      </mlssa>
    </annotation>
    <listOfCompartments>
      <compartment id="container" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="X" compartment="container" initialAmount="10" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="Y" compartment="container" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k" value="1" constant="true"/>
      <parameter id="V" value="1" constant="false"/>
      <parameter id="seen" value="0" constant="false"/>
      <parameter id="total" constant="false"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="k">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/uniform">uniform</csymbol><cn>0.5</cn><cn>1.5</cn></apply></math>
      </initialAssignment>
      <initialAssignment symbol="X">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/poisson">poisson</csymbol><cn>10</cn></apply></math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="total">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><plus/><ci>X</ci><ci>Y</ci></apply></math>
      </assignmentRule>
      <rateRule variable="V">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>0.5</cn></math>
      </rateRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="decay" reversible="false">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Y" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k</ci><ci>X</ci></apply></math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="dose" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><leq/><cn>1</cn><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol></apply></math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>2</cn></math>
        </priority>
        <delay>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/uniform">uniform</csymbol><cn>1.25</cn><cn>1.75</cn></apply></math>
        </delay>
        <listOfEventAssignments>
          <eventAssignment variable="X">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><plus/><ci>X</ci><apply><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/poisson">poisson</csymbol><cn>20</cn><cn>5</cn><cn>40</cn></apply></apply></math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="event2" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="false">
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><leq/><cn>1.5</cn><ci>V</ci></apply></math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="X">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/binomial">binomial</csymbol><ci>X</ci><cn>0.5</cn></apply></math>
          </eventAssignment>
          <eventAssignment variable="V">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><ci>V</ci><cn>2</cn></apply></math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="event3" useValuesFromTriggerTime="true">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><leq/><cn>0</cn><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol></apply></math>
        </trigger>
        <delay>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>2.5</cn></math>
        </delay>
        <listOfEventAssignments>
          <eventAssignment variable="seen">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><ci>X</ci></math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
